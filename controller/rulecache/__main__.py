from rulecache.cli import main

main(prog_name="rulecache")
