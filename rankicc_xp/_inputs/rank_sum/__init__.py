"""What `rank_sum_test` reads: its options, its groups, and how they were assigned."""
