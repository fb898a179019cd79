"""The same jobs on Treadle and its peers, judged against Treadle's targets. Run `python -m benchmarks --help`."""
