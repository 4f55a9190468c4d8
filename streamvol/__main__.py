from streamvol.cli import main

main()
