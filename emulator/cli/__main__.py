from chiprig.emulator.cli.main import main

main()
