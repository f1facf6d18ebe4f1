/* A set of small numbers, between its text and its bits: bit N stands for the number N. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Takes "none", or numbers and ranges such as 5-7 with a comma or spaces between them. `maximum`
 * is below 63. */
bool number_set_parse(const char *text, int maximum, int64_t *bits);

/* Ascending with commas, or "none". The caller frees it. */
char *number_set_format(int64_t bits);
