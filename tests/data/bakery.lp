\ Orders for bread and cake need more oven time than there is.
Maximize
 profit: 2 bread + 5 cake
Subject To
 oven: bread + 2.5 cake <= 10
 orders: bread + cake >= 8
 icing: cake - 4 sugar = 0
Bounds
 bread <= 4
End
