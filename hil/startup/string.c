/* The part of the C library that compilers and vendors' drivers call. Each function is weak, so a
 * port may bring its own. The volatile keeps a loop from being turned into a call to itself. */
#include <stddef.h>

#define WEAK __attribute__((weak))

WEAK void *memcpy(void *to, const void *from, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        ((volatile unsigned char *)to)[i] = ((const unsigned char *)from)[i];
    }
    return to;
}

WEAK void *memset(void *to, int value, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        ((volatile unsigned char *)to)[i] = (unsigned char)value;
    }
    return to;
}

WEAK void *memmove(void *to, const void *from, size_t count)
{
    for (size_t done = 0u; done < count; done++) {
        const size_t i = ((size_t)to < (size_t)from) ? done : (count - 1u - done);
        ((volatile unsigned char *)to)[i] = ((const unsigned char *)from)[i];
    }
    return to;
}

WEAK int memcmp(const void *first, const void *second, size_t count)
{
    const volatile unsigned char *a = first, *b = second;
    int difference = 0;
    for (size_t i = 0u; i < count && difference == 0; i++) {
        difference = a[i] - b[i];
    }
    return difference;
}

WEAK void *memchr(const void *bytes, int value, size_t count)
{
    for (size_t i = 0u; i < count; i++) {
        if (((const volatile unsigned char *)bytes)[i] == (unsigned char)value) {
            return (unsigned char *)bytes + i;
        }
    }
    return NULL;
}

WEAK size_t strnlen(const char *text, size_t most)
{
    size_t length = 0u;
    while (length < most && ((const volatile char *)text)[length] != '\0') {
        length++;
    }
    return length;
}

WEAK size_t strlen(const char *text)
{
    return strnlen(text, (size_t)-1 / 2u);
}

WEAK char *strchr(const char *text, int value)
{
    return memchr(text, value, strlen(text) + 1u);
}

WEAK int strncmp(const char *first, const char *second, size_t most)
{
    const size_t length = strnlen(first, most);
    return memcmp(first, second, (length < most) ? (length + 1u) : most);
}

WEAK int strcmp(const char *first, const char *second)
{
    return memcmp(first, second, strlen(first) + 1u);
}

WEAK char *strcpy(char *to, const char *from)
{
    return memcpy(to, from, strlen(from) + 1u);
}

WEAK char *strncpy(char *to, const char *from, size_t count)
{
    return memcpy(memset(to, 0, count), from, strnlen(from, count));
}

WEAK char *strcat(char *to, const char *from)
{
    (void)strcpy(to + strlen(to), from);
    return to;
}

/* A failed assert, as the headers of zig and of GCC name it. The device falls silent. */
WEAK void __assert_fail(void)
{
    for (;;) {
    }
}

WEAK void __assert_func(void) __attribute__((alias("__assert_fail")));

#ifdef __ARM_EABI__
/* Arm's own names, which Clang calls. Those with a number may count on that alignment. */
#define ALIGNED_FORMS(name, ...) \
    WEAK void name##4(__VA_ARGS__) __attribute__((alias(#name))); \
    WEAK void name##8(__VA_ARGS__) __attribute__((alias(#name)))

WEAK void __aeabi_memcpy(void *to, const void *from, size_t count)
{
    (void)memcpy(to, from, count);
}

WEAK void __aeabi_memmove(void *to, const void *from, size_t count)
{
    (void)memmove(to, from, count);
}

WEAK void __aeabi_memset(void *to, size_t count, int value)
{
    (void)memset(to, value, count);
}

WEAK void __aeabi_memclr(void *to, size_t count)
{
    (void)memset(to, 0, count);
}

ALIGNED_FORMS(__aeabi_memcpy, void *, const void *, size_t);
ALIGNED_FORMS(__aeabi_memmove, void *, const void *, size_t);
ALIGNED_FORMS(__aeabi_memset, void *, size_t, int);
ALIGNED_FORMS(__aeabi_memclr, void *, size_t);
#endif
