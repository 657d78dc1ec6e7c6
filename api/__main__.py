"""`python -m cascadence` is the command line."""

from cascadence.cli import main

if __name__ == "__main__":
    main(prog_name="cascadence")
