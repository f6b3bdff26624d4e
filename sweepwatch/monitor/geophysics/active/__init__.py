"""Active-source monitoring: from shot records to time shifts. Start at `pipeline`.

A threshold marked "tuned" has no derivation. It was chosen on synthetic surveys like those of
`benchmarks.accuracy`, whose figures are in docs/validation.md.
"""
