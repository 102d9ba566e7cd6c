builtin_interfaces/Time stamp
string region
# True when the robot has reached it as a stop, and false when it has left.
bool reached
