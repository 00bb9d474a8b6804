"""Made-up recordings and their encoder, for `satarc sample`, the tests and the benchmarks."""
