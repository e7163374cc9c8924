* Orders for bread and cake need more oven time than there is.
NAME          BAKERY
ROWS
 N  profit
 L  oven
 G  orders
 E  icing
COLUMNS
    bread     profit              2.   oven                1.
    bread     orders              1.
    cake      profit              5.   oven               2.5
    cake      orders              1.   icing               1.
    sugar     icing              -4.
RHS
    RHS       oven               10.   orders              8.
RANGES
    RNG       orders             12.
BOUNDS
 UP BND       bread               4.
ENDATA
