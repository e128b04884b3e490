"""The one pipeline from a policy to a result.

A job, such as `row_job`, splits its work into pieces. A pool has each done at a `Workbench`: in this process, in worker
processes, on a cluster or on a rig. Finished pieces are saved, so that a run can resume.
"""
