"""The proof of each status, checked on the problem's own data.

Scaling by powers of two changes no digit, so the scaled data is the user's. The support proposes a point
and multipliers; nothing that the steps carried is believed.
"""
