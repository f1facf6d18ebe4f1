/* Who asked for which change. Each that the API accepts is logged and kept among the latest, in
 * memory. Belongs to the API's event loop. */
#pragma once

#include "dashboard/api/exchange.h"

struct audit *audit_new(void);
void audit_free(struct audit *audit);

/* Records the request when it is answered, unless it is refused or is a dry run. */
void audit_watch(struct exchange *exchange, const char *method);
