/* Stands for election in ZooKeeper. Each candidate has an ephemeral, numbered node, and the lowest
 * number leads. Numbers only rise, so a node that has led leads for as long as it exists, and a
 * transaction checks a term by checking for that node.
 *
 * The lead is also a lease: it ends here when no such check has passed for two thirds of the
 * session timeout, which is before ZooKeeper could give it to another. */
#pragma once

#include "coord/store_driver.h"
#include "coord/zookeeper/request.h"

struct zookeeper_election;

/* `id` is the store's own, and outlives the election. */
struct zookeeper_election *
zookeeper_election_new(struct store *store, struct zookeeper_session *session, const char *id);
void zookeeper_election_free(struct zookeeper_election *election);

/* Brings our node into line with the store's `candidate`, and sees who leads. */
void zookeeper_election_review(struct zookeeper_election *election);

/* The session has ended, and the lead with it. */
void zookeeper_election_lose(struct zookeeper_election *election);

/* Withdraws our node without reporting the end of a term. */
void zookeeper_election_resign(struct zookeeper_election *election);

/* The node that stands for `term`, or NULL if that term is known to be over. */
const char *zookeeper_election_node(const struct zookeeper_election *election, uint64_t term);

/* The leader's name in a list of the candidates, or NULL. */
const char *zookeeper_election_winner(const struct zookeeper_letter *list);
