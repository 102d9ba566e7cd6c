# A stand-in with the fields of the real one.
geometry_msgs/TransformStamped[] transforms
