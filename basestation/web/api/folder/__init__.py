"""Routes that need the site's own folder: backups, and the cards of cameras."""
