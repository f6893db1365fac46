import { keepPreviousData, QueryClient, useQuery } from '@tanstack/react-query';
import type { Answer, Input, OperationKey } from '@wanopt/config';
import { call } from './call';
import { useDenial } from './permission';

// The browser's idea of being offline says nothing about an appliance on the LAN.
export const answers = new QueryClient({ defaultOptions: { queries: { retry: false, networkMode: 'always' } } });

export const refresh = (): void => void answers.invalidateQueries();

export interface Reading<T> {
  data: T | undefined;
  error: Error | null;
  denial: string | undefined;
  /** `data` answers an earlier question, and the new answer is on its way. */
  isOutdated: boolean;
  isFetching: boolean;
  retry: () => void;
}

/** What `read` gives, read again after every change and every `everyMs`. `identity` tells one question from another. */
export function useReading<T>(
  key: OperationKey,
  identity: unknown,
  read: () => Promise<T>,
  everyMs?: number,
): Reading<T> {
  const denial = useDenial(key);
  const { data, error, isPlaceholderData, isFetching, refetch } = useQuery({
    queryKey: [key, identity],
    queryFn: read,
    enabled: !denial,
    refetchInterval: everyMs,
    placeholderData: keepPreviousData,
  });
  return { data, error, denial, isOutdated: isPlaceholderData, isFetching, retry: () => void refetch() };
}

export function useAnswer<Key extends OperationKey>(
  key: Key,
  input?: Input<Key>,
  everyMs?: number,
): Reading<Answer<Key>> {
  return useReading(key, input, () => call(key, input), everyMs);
}
