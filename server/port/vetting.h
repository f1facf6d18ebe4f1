/* Keeps a stock cluster node from replicating a server that has keys outside database 0, as it
 * would put them all into its only database. The bus does not say which nodes are stock, so while
 * there are such keys this asks the nodes of its group, and any other that wants to sync. */
#pragma once

#include "server/port/caller.h"

struct vetting *vetting_new(struct node *node);
void vetting_free(struct vetting *vetting);

/* Call several times a second. */
void vetting_tick(struct vetting *vetting);

/* The error for a SYNC from this host, by a replica that has announced this port; or NULL. */
const char *vetting_refusal(struct vetting *vetting, const char *host, int64_t port);
