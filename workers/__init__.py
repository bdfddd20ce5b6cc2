"""The Celery application: its tasks, the reaper and the periodic work."""
