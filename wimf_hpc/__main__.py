"""`python -m wimf_hpc`, which Slurm scripts use so as not to depend on PATH."""

from wimf_hpc.cli.main import main

if __name__ == "__main__":
    main(prog_name="wimf-hpc")
