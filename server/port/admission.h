/* Decides whether an order runs now, waits or is turned away. */
#pragma once

#include "server/port/order.h"

enum admission {
    ADMISSION_RUN,
    ADMISSION_WAIT, /* the client is held, and its call must be given again */
    ADMISSION_REFUSED,
};

/* Sets the order's `slot`. For a refusal, `error` is the text of the reply. */
enum admission admission_judge(struct order *order, struct error *error);

/* Whether the node's mode lets this caller at the data. */
bool admission_is_open(const struct caller *caller);
