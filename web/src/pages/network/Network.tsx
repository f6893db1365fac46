import { Bridge } from './Bridge';
import { Forwards } from './Forwards';
import { Socks } from './Socks';
import { Subnets } from './Subnets';

export function Network() {
  return (
    <div className="columns">
      <Bridge />
      <Subnets />
      <Forwards />
      <Socks />
    </div>
  );
}
