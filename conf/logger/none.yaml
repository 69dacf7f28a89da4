# The run folder alone: no account, no network.
name: none
