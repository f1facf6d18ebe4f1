/* Judges the state of a server whose role is not the dashboard's to give: in native mode, or during
 * a switch. Does no I/O. */
#pragma once

#include "dashboard/health/roles.h"

/* The server answers and is not loading. Gives no order. */
void bystander_judge(struct role_verdict *verdict, const struct role_group *group, size_t index);
