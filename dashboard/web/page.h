/* Serves the web page, whose files are in static/. They hold nothing of a cluster's, so anyone may
 * have them. */
#pragma once

#include "dashboard/api/exchange.h"

/* Answers a GET if its path is one of the page's files, and says whether it was. */
bool page_serve(struct exchange *exchange);
