cmake_minimum_required(VERSION 3.8)
project(feasibn_msgs)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(action_msgs REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME} action/RunMission.action DEPENDENCIES action_msgs)
ament_export_dependencies(rosidl_default_runtime)
ament_package()
