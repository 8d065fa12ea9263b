"""What both ends must agree on. Nothing here touches a socket, a clock or a disk."""
