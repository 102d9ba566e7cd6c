/**:
  ros__parameters:
    # controller
    autostart: true
    monitor_wait: 30.0
    # simulator
    command: acceleration  # or velocity, to be driven by cmd_vel alone like a real base
    seed: -1               # a new start every time
