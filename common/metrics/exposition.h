/* Writes Prometheus's text format. A family's samples must follow it with no other between. */
#pragma once

#include <event2/buffer.h>

#include "common/metrics/tally.h"

#define EXPOSITION_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

/* Names and values in turn. A value may hold any bytes. */
#define LABELS(...) ((const char *const[]){__VA_ARGS__, NULL})

struct family {
    struct evbuffer *page;
    char name[80];
};

struct number_text {
    char text[sizeof("-2147483648")];
};

/* For a label's value. */
struct number_text exposition_number(int number);

/* `type` is "counter", "gauge" or "histogram". */
struct family exposition_family(struct evbuffer *page, const char *name, const char *type,
                                const char *help);

/* `labels` may be NULL. */
void exposition_sample(const struct family *family, const char *const *labels, double value);
void exposition_histogram(const struct family *family, const char *const *labels,
                          const struct tally *tally);

/* A family of one sample without labels. It is a counter if its name ends in `_total`. */
void exposition_single(struct evbuffer *page, const char *name, const char *help, double value);

/* A gauge with a sample for each of `choices`, which ends in NULL; only `chosen`'s is 1. */
void exposition_choice(struct evbuffer *page, const char *name, const char *help, const char *label,
                       const char *const *choices, const char *chosen);

/* The version, and this process's CPU time and memory. */
void exposition_process(struct evbuffer *page, const char *program);
