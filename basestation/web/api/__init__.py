"""The routes under /api/v1.

To add some, write a module with a `router` and list it here. The guard lets viewers read them and admins
change things.
"""

from basestation.web.api import cameras, exports, live, playback, site, stills, updates
from basestation.web.api.access import session, users
from basestation.web.api.activity import events, labels, setup, timeline
from basestation.web.api.activity import live as activity_live
from basestation.web.api.folder import backup, cards
from basestation.web.api.outputs import notifications
from basestation.web.api.settings import cameras as camera_settings

ROUTERS = [
    session.router,
    site.router,
    cameras.router,
    camera_settings.router,
    live.router,
    playback.router,
    events.router,
    timeline.router,
    setup.router,
    labels.router,
    notifications.router,
    activity_live.router,
    stills.router,
    exports.router,
    users.router,
    updates.router,
    backup.router,
    cards.router,
]
