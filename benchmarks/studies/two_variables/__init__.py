"""The studies of `rank_sum_test` and `spearman`."""
