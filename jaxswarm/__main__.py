from jaxswarm.cli import main

main()
