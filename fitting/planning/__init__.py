"""What an experiment that has not been run would determine."""
