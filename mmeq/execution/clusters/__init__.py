"""Clusters that mmeq starts from a file: a scheduler in this process, and a pool of jobs that bring it workers."""
