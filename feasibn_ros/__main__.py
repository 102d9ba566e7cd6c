from feasibn_ros.cli import main

raise SystemExit(main())
