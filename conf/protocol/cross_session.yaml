name: cross_session
