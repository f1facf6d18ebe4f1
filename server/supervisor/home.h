/* A node's directory, which one node uses at a time. */
#pragma once

#include "common/error.h"

struct home {
    char *path;  /* absolute; its receiver frees it */
    int lock;    /* held until it is closed */
    bool is_new; /* no node has used it before */
};

/* Creates the directory if need be, and locks it. After a failure there is nothing to free. */
bool home_open(struct home *home, const char *path, struct error *error);
