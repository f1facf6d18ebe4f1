/* The dashboard's HTTP service: who may call, and which handler answers. */
#pragma once

#include "dashboard/dashboard.h"

struct api;

/* Takes over the listening socket. `body_limit` is in bytes. */
struct api *api_new(struct dashboard *dashboard, int listener, int64_t body_limit);

/* Drops unanswered requests. The loop must not turn again before the dashboard is freed. */
void api_free(struct api *api);
