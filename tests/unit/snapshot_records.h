/* Records of the key "k", in the encodings that Redis 7.0 does not write. */
#pragma once

/* a, -2 */
#define PLAIN_LIST                                                                                 \
    "\x01\x01k\x02"                                                                                \
    "\x01"                                                                                         \
    "a"                                                                                            \
    "\xC0\xFE"

/* a at 1.5, b at inf, c at -inf */
#define TEXT_ZSET                                                                                  \
    "\x03\x01k\x03"                                                                                \
    "\x01"                                                                                         \
    "a\x03"                                                                                        \
    "1.5"                                                                                          \
    "\x01"                                                                                         \
    "b\xFE"                                                                                        \
    "\x01"                                                                                         \
    "c\xFF"

/* a at 1.5, b at 12 */
#define ZIPLIST_ZSET                                                                               \
    "\x0C\x01k"                                                                                    \
    "\x18\x18\0\0\0\x15\0\0\0\x04\0"                                                               \
    "\0\x01"                                                                                       \
    "a"                                                                                            \
    "\x03\x03"                                                                                     \
    "1.5"                                                                                          \
    "\x05\x01"                                                                                     \
    "b"                                                                                            \
    "\x03\xFD"                                                                                     \
    "\xFF"

/* f is v, g is 0; the strings have each form of length */
#define ZIPLIST_HASH                                                                               \
    "\x0D\x01k"                                                                                    \
    "\x1B\x1B\0\0\0\x18\0\0\0\x04\0"                                                               \
    "\0\x01"                                                                                       \
    "f"                                                                                            \
    "\x03\x40\x01v"                                                                                \
    "\x04\x80\0\0\0\x01g"                                                                          \
    "\x07\xF1"                                                                                     \
    "\xFF"

/* Two nodes: -1, -300, -70000; and 2^31 - 1, -2^63 */
#define ZIPLIST_LIST                                                                               \
    "\x0E\x01k\x02"                                                                                \
    "\x17\x17\0\0\0\x11\0\0\0\x03\0"                                                               \
    "\0\xFE\xFF"                                                                                   \
    "\x03\xC0\xD4\xFE"                                                                             \
    "\x04\xF0\x90\xEE\xFE"                                                                         \
    "\xFF"                                                                                         \
    "\x1B\x1B\0\0\0\x10\0\0\0\x02\0"                                                               \
    "\0\xD0\xFF\xFF\xFF\x7F"                                                                       \
    "\x06\xE0\0\0\0\0\0\0\0\x80"                                                                   \
    "\xFF"

/* a, -1, 70000 */
#define LISTPACK_SET                                                                               \
    "\x14\x01k"                                                                                    \
    "\x12\x12\0\0\0\x03\0"                                                                         \
    "\x81"                                                                                         \
    "a\x02\xDF\xFF\x02\xF2p\x11\x01\x04"                                                           \
    "\xFF"

/* f is v until 1000, g is w for good, h is x until 1005 */
#define DATED_HASH                                                                                 \
    "\x18\x01k"                                                                                    \
    "\xE8\x03\0\0\0\0\0\0"                                                                         \
    "\x03"                                                                                         \
    "\x01\x01"                                                                                     \
    "f\x01v"                                                                                       \
    "\0\x01g\x01w"                                                                                 \
    "\x06\x01h\x01x"

/* The same */
#define DATED_LISTPACK_HASH                                                                        \
    "\x19\x01k"                                                                                    \
    "\xE8\x03\0\0\0\0\0\0"                                                                         \
    "\x21\x21\0\0\0\x09\0"                                                                         \
    "\x81"                                                                                         \
    "f\x02\x81v\x02\xC3\xE8\x02\x81g\x02\x81w\x02\0\x01\x81h\x02\x81x\x02\xC3\xED\x02"             \
    "\xFF"

/* 5-1 has f v, 5-2 is deleted, 6-0 has g w */
#define STREAM_NODES                                                                               \
    "\x01\x10"                                                                                     \
    "\0\0\0\0\0\0\0\x05\0\0\0\0\0\0\0\x01"                                                         \
    "99\0\0\0\x16\0"                                                                               \
    "\x02\x01\x01\x01\x01\x01\x81"                                                                 \
    "f\x02\0\x01\x02\x01\0\x01\0\x01\x81v\x02\x04\x01\x03\x01\0\x01\x01\x01\x81u\x02\x04\x01\0"    \
    "\x01\x01\x01\xDF\xFF\x02\x01\x01\x81g\x02\x81w\x02\x06\x01"                                   \
    "\xFF"

/* 5-2, delivered 3 times and last at 9; then one consumer, c, seen at 9 */
#define STREAM_PENDING                                                                             \
    "\x01"                                                                                         \
    "\0\0\0\0\0\0\0\x05\0\0\0\0\0\0\0\x02"                                                         \
    "\x09\0\0\0\0\0\0\0"                                                                           \
    "\x03"                                                                                         \
    "\x01\x01"                                                                                     \
    "c"                                                                                            \
    "\x09\0\0\0\0\0\0\0"

/* That consumer's ids */
#define STREAM_OWNED                                                                               \
    "\x01"                                                                                         \
    "\0\0\0\0\0\0\0\x05\0\0\0\0\0\0\0\x02"

/* Its length is 2 and its last id 6-0. The group G has had up to 5-2. */
#define STREAM_15                                                                                  \
    "\x0F\x01k" STREAM_NODES "\x02\x06\0"                                                          \
    "\x01\x01G\x05\x02" STREAM_PENDING STREAM_OWNED

/* Also: first id 5-1, last deleted 5-2, 3 added, 2 read by G, and when c was active. */
#define STREAM_21                                                                                  \
    "\x15\x01k" STREAM_NODES "\x02\x06\0"                                                          \
    "\x05\x01\x05\x02\x03"                                                                         \
    "\x01\x01G\x05\x02\x02" STREAM_PENDING "\x08\0\0\0\0\0\0\0" STREAM_OWNED

/* The id of ReJSON-RL, and an item of each kind */
#define MODULE_DATA                                                                                \
    "\x81"                                                                                         \
    "E\xE2R8\xDF\x91\x2C\x03"                                                                      \
    "\x02\x02"                                                                                     \
    "\x01\x07"                                                                                     \
    "\x03wxyz"                                                                                     \
    "\x04stuvwxyz"                                                                                 \
    "\x05\x01s"                                                                                    \
    "\0"

/* Not a record but a string: 40 times a */
#define COMPRESSED                                                                                 \
    "\xC3\x09\x28"                                                                                 \
    "\x01"                                                                                         \
    "aa\xE0\x1B\0\x01"                                                                             \
    "aa"
