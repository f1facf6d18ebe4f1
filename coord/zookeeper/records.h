/* Keeps a store's records written as ephemeral nodes. A record has the same name in every session,
 * so it replaces what an earlier session left and is never listed twice. */
#pragma once

#include "coord/store_driver.h"
#include "coord/zookeeper/request.h"

struct zookeeper_records;

/* `id` is the store's own, and outlives the records. */
struct zookeeper_records *zookeeper_records_new(struct zookeeper_session *session, const char *id);
void zookeeper_records_free(struct zookeeper_records *records);

void zookeeper_records_publish(struct zookeeper_records *records, struct store_record *record);
void zookeeper_records_withdraw(struct store_record *record);

/* Writes or deletes what is outstanding, and looks for nodes that someone has deleted. */
void zookeeper_records_review(struct zookeeper_records *records);

/* The node whose children are the records of this kind. */
const char *zookeeper_records_folder(enum store_kind kind);
