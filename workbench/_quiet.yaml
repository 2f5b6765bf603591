# A logging set-up that changes nothing, in place of the one that pyswarms would impose.
version: 1
incremental: true
