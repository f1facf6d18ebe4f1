/* A search of all masters for big and cold keys, and what it has found. Belongs to the dashboard's
 * loop. */
#pragma once

#include <jansson.h>

#include "dashboard/dashboard.h"

enum {
    /* Keys a second, on each master. */
    KEY_SCAN_LEAST_PACE = 20,
    KEY_SCAN_USUAL_PACE = 2000,
    KEY_SCAN_MOST_PACE = 1000000,
};

struct key_scan;

struct key_scan *key_scan_start(const struct dashboard *dashboard, int keys_per_second);

/* The next three accept NULL, which is a scan that has never been. */
void key_scan_free(struct key_scan *scan);
bool key_scan_is_running(const struct key_scan *scan);
json_t *key_scan_to_json(const struct key_scan *scan);

/* What it has found stays. */
void key_scan_cancel(struct key_scan *scan);
