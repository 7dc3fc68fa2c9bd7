* Three objectives, one for each N row. The sense holds for all of them.
NAME          WORKSHOP
ROWS
 N  COST
 L  WOOD
 N  WASTE
 G  DEMAND
 E  BALANCE
 N  DELAY
COLUMNS
    MARKER    'MARKER'                 'INTORG'
    SHIFTS    COST      30             DELAY     -4
    SHIFTS    WOOD      -6
    MARKER    'MARKER'                 'INTEND'
    TABLES    COST      5              WASTE     1
    TABLES    WOOD      2              DEMAND    1
    TABLES    BALANCE   1
    CHAIRS    COST      2              WASTE     3
    CHAIRS    WOOD      1              DEMAND    1
    CHAIRS    BALANCE   -1             DELAY     1
RHS
    RHS       WOOD      4              DEMAND    6
    RHS       DELAY     -20
RANGES
    RANGE     DEMAND    3              BALANCE   -4
BOUNDS
 UP BOUND     SHIFTS    3
 LO BOUND     TABLES    0.5
 UP BOUND     CHAIRS    4.5
ENDATA
