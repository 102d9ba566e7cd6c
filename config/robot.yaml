# Copy this file, edit it, and pass it as params_file. Keep the key /**, or a namespace loses the values.
/**:
  ros__parameters:
    stamped: true       # false for a base that takes Twist
    autostart: false

    # Where the robot is in the mission's frame. With neither of these, odom is the mission's frame.
    # start_pose: [0.0, 0.0, 0.0]     # x, y and yaw at which it stands when `start` is called
    # localization_topic: amcl_pose   # or slam_toolbox's "pose"

    # The laser is used as soon as it publishes.
    require_scan: false               # true refuses to start without it
    scan_pose: [0.0, 0.0, 0.0]        # x, y and yaw of the laser on the robot

    odom_timeout: 0.5
    scan_timeout: 0.7
