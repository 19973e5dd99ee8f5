from flexledger.cli.main import main

main()
