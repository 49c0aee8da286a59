"""Notices to people, through Apprise.

sink -> pacing (alarms), health (detectors) -> wording -> service
"""
