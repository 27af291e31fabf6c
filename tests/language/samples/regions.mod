// Regions that trade with each other, written with the macro processor.
@#ifndef regions
  @#define regions = ["north", "south", "east"]
@#endif
@#define weight(i, j) = 0.1/(i + 2*j)
@#define pairs = [(i, j) for (i, j) in (1:length(regions))^2 when i != j]
@#define window = 2

@#for r in regions
var y_@{r};
varexo e_@{r};
@#endfor
var average;
parameters rho;
rho = @{sum([n/10 for n in 1:3])};

model(linear);
@#for i in 1:length(regions)
  y_@{regions[i]} = rho*y_@{regions[i]}(-1) + e_@{regions[i]}
  @#for (a, b) in pairs when a == i
    + @{weight(a, b)}*y_@{regions[b]}(+1)
  @#endfor
  @#if regions[i] == "north" && !("west" in regions)
    + 0.1
  @#elseif mod(i, 2) == 0 || defined(nothing)
    - 0.2
  @#else
    + @{(real) "0.3"}
  @#endif
  ;
@#endfor
average = @{1/(2*window + 1)}*(
@#for lag in -window:window
  + y_@{regions[1]}(@{lag})
@#endfor
);
end;

shocks;
@#for r in regions - ["east"]
var e_@{r} = @{length(r)};
@#endfor
end;
stoch_simul(order=1);
