"""Running a sweep: tasks, the workers that do them, and the clusters that supply those."""
