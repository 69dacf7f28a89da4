"""Multiruns and Optuna studies (docs/sweeps.md).

The command's own process plans the jobs (`sweeper`, `study`, `table_jobs`) and hands them to a launcher
(`dispatch`). Each job runs wherever the launcher puts it (`supervisor`). The two sides talk through files
(`folder`).
"""
