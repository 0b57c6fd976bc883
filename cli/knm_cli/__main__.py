from knm_cli.main import main

main()
