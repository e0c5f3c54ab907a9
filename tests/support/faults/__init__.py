"""Random fault schedules in the simulator."""
