"""From stacks to pictures: the steps that the commands and the daemon's jobs share."""
