from fw_tensor.cli.main import main

raise SystemExit(main())
