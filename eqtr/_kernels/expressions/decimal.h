/* Decimal numbers of up to 19 digits, correctly rounded, several times faster than strtod. */
#include <math.h>
#include <stdint.h>
#include <stdlib.h>

enum { MOST_DIGITS = 19, LARGEST_POWER = 27 }; /* so that the digits and 5^power fit in 64 bits */

/* digits * 10^power. The wide integer is exact, or has its lowest bit set for what is left over. */
static inline double scaled_digits(uint64_t digits, int power) {
    uint64_t fives = 1;
    for (int k = abs(power); k > 0; k--) fives *= 5;
    if (digits >> 53 == 0 && abs(power) <= 22) { /* one operation on two exact numbers */
        const double tens = (double)fives * (double)(1 << abs(power));
        return power < 0 ? (double)digits / tens : (double)digits * tens;
    }
    if (digits == 0) return 0;
    if (power >= 0) return ldexp((double)((unsigned __int128)digits * fives), power);
    const int shift = 64 + __builtin_clzll(digits);
    const unsigned __int128 top = (unsigned __int128)digits << shift, quotient = top / fives;
    return ldexp((double)(quotient | (quotient * fives != top)), power - shift);
}

/* Read a number like -12.5e-3 and return its end, or NULL if it is of another kind. */
static inline const unsigned char *read_decimal(const unsigned char *text, double *value) {
    const int negative = *text == '-';
    uint64_t digits = 0;
    int seen = 0, significant = 0, power = 0, past_point = 0;
    for (text += negative;; text++) {
        if (*text == '.' && !past_point) {
            past_point = 1;
            continue;
        }
        if (*text < '0' || *text > '9') break;
        significant += digits != 0 || *text != '0';
        if (significant > MOST_DIGITS || ++seen > 99) return NULL;
        digits = 10 * digits + (*text - '0'), power -= past_point;
    }
    if (*text == 'e' || *text == 'E') {
        const int sign = *++text == '-' ? -1 : 1;
        const unsigned char *first = text += *text == '-' || *text == '+';
        int exponent = 0;
        for (; *text >= '0' && *text <= '9' && exponent < 999; text++)
            exponent = 10 * exponent + (*text - '0');
        if (text == first) return NULL;
        power += sign * exponent;
    }
    if (seen == 0 || abs(power) > LARGEST_POWER) return NULL;
    *value = negative ? -scaled_digits(digits, power) : scaled_digits(digits, power);
    return text;
}
