# Copy this file, edit it, and pass it as params_file. Keep the key /**, or a namespace loses the values.
/**:
  ros__parameters:
    stamped: true       # false for a base that takes Twist
    autostart: false

    # Where the robot is in the mission's frame. With neither of these, TF says; with a policy, odom is that frame.
    # start_pose: [0.0, 0.0, 0.0]     # x, y and yaw at which it stands when `start` is called
    # localization_topic: amcl_pose   # or slam_toolbox's "pose"

    # The laser is used as soon as it publishes, and TF places it on the robot.
    require_scan: false               # true refuses to start without it
    # scan_sweep: 0.2                 # s that a turn of the laser takes, if its driver gives no time_increment
    # scan_stamp: last                # if the driver stamps the end of the sweep; by default it is found out
    # scan_order: reversed            # if the message's last beam was taken first; likewise

    odom_timeout: 0.5
    scan_timeout: 0.7
