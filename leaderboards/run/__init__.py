"""The one pipeline from a policy to a result.

A job, such as `row_job`, splits its work into chunks. A pool has each done at a `WorkerCache`: in this process, in
worker processes, on a cluster or on a rig. Finished chunks are saved, so that a run can resume.
"""
